import { dirname } from 'node:path';
import { buildOf } from './build.js';
import { hashOf, remembered } from './cache.js';
import type { Output, Target } from './output.js';
import { mappedTo } from './source-map.js';
import { Sources } from './sources.js';
import { TypedProject } from './typed-project.js';
import { compileWithSwc } from './with-swc.js';

/** Compiles TypeScript as the project's own build does. It reads each file once, so a later run needs a new one. */
export class Compiler {
  readonly #sources = new Sources();
  readonly #projects = new Map<string, TypedProject>();

  compile(file: string, source: string, target: Target): Output {
    const build = buildOf(dirname(file));
    if (build.swc || !build.typescript) {
      return remembered(JSON.stringify(['swc', file, target]), hashOf(build.key + source), () =>
        mappedTo(file, source, compileWithSwc(file, source, build, target)),
      );
    }
    // The file has been saved since it was read for the types of another.
    if (this.#sources.update(file, source)) this.#projects.clear();
    const key = build.key + JSON.stringify(target);
    const project =
      this.#projects.get(key) ?? new TypedProject(build, build.typescript, this.#sources, target);
    this.#projects.set(key, project);
    const { code, map } = project.compile(file);
    return { code, map };
  }
}
