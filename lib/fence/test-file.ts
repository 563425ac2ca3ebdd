import { realProcess } from '../node/real-time.js';
import { vitestFile } from '../internals/running-file.js';

/** Jest gives each file a copy of `process`. There, only our adapter tells when a file begins and ends. */
let file: object | undefined = realProcess === process ? {} : undefined;

export const beginFile = (): void => void (file = {});
export const endFile = (): void => void (file = undefined);

/** Stands for the test file that is running, if that is known. */
export const runningFile = (): unknown => vitestFile() ?? file;
