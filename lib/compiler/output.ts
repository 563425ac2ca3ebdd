/** What a runner wants a file to be compiled to. */
export interface Target {
  format: 'commonjs' | 'module';
  /** Whether the runner can run `import()`. Where it cannot, that becomes a `require()`. */
  hasImport: boolean;
}

export interface Output {
  code: string;
  /** The source map, as JSON. */
  map?: string;
}

export const isTestFile = (file: string): boolean => /[.-](spec|test|testbed)\.[cm]?tsx?$/.test(file);

export const needsCompiling = (file: string): boolean => /\.([cm]?tsx?|jsx)$/.test(file);

/** Such a file has to keep its comments. */
export const hasCoverageHint = (source: string): boolean =>
  /\b(istanbul|c8|v8|node:coverage) (ignore|disable)\b/.test(source);
