// For `node --import nest-testbed/register`.
import { register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { resolveSource } from '../../compiler/resolve.js';
import { libraryFolder } from '../../node/call-sites.js';
import { teachRequire } from '../../internals/node-require.js';
import { codeOf } from './node-hooks.js';

// As Jest and Vitest do.
process.env.NODE_ENV ??= 'test';
process.setSourceMapsEnabled(true);
register(pathToFileURL(join(libraryFolder, 'runners/compiling/node-hooks.js')));
teachRequire(['.ts', '.tsx', '.cts'], resolveSource, (file) => codeOf(file, 'commonjs'));
