import { builtFile } from '../node/call-sites.js';
import { realProcess } from '../node/real-time.js';
import type * as Hooks from './process/index.js';

const file = builtFile('fence/process/index');

/** The one set of patches that all copies of the library in a process share. It outlives Jest's test files. */
export const hooks: typeof Hooks = realProcess.getBuiltinModule('node:module').createRequire(file)(file);
