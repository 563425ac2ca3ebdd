import type { INestApplication, INestApplicationContext, ModuleMetadata } from '@nestjs/common';
import type { TestingModuleBuilder } from '@nestjs/testing';
import type { TestScope } from './test-scope.js';
import type { UndoStack } from './undo-stack.js';

/** The life of one app. A testbed has several under `Lifetime.Test`. */
export interface Boot {
  /** Unwound when the app is closed. */
  readonly undo: UndoStack;
  /** Nest is creating providers. */
  compiling: boolean;
  failed: boolean;
  /** Fails the boot at once, whatever the app does with the error. */
  fail(error: unknown): void;
}

/** One `TestingModule` on its way to being compiled. */
export interface Compilation {
  readonly builder: TestingModuleBuilder;
  readonly imports: NonNullable<ModuleMetadata['imports']>;
  /** Unwound as soon as the module is compiled. */
  readonly undo: UndoStack;
}

/** False for a microservice or an application context. */
export const servesHttp = (app: INestApplicationContext): app is INestApplication => 'getHttpServer' in app;

type Step = void | Promise<void>;

/** A feature's part in the lifecycle, in the order of the calls. It cleans up by pushing on an undo stack. */
export interface Feature {
  beforeBoot?(boot: Boot): Step;
  beforeCompile?(compilation: Compilation): Step;
  afterCompile?(context: INestApplicationContext, boot: Boot): Step;
  beforeInit?(app: INestApplicationContext, boot: Boot): Step;
  afterBoot?(app: INestApplicationContext, boot: Boot): Step;
  afterSeed?(): Step;
  /** Another app of the process may have run since this one last did. Called before a suite and a test. */
  activate?(): Step;
  beginTest?(test: TestScope): Step;
  beforeClose?(): Step;
}
