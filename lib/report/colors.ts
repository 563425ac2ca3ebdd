import picocolors from 'picocolors';
import { isOnTerminal } from '../node/terminal.js';

export type Colors = ReturnType<typeof picocolors.createColors>;

/** Decided at each report, as `NO_COLOR` may be set after the library is loaded. */
export function colors(): Colors {
  return picocolors.createColors(isOnTerminal() && !process.env.NO_COLOR);
}
