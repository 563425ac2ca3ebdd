import picocolors from 'picocolors';

export type Colors = ReturnType<typeof picocolors.createColors>;

/** Decided at each report, as `NO_COLOR` may be set after the library is loaded. */
export function colors(): Colors {
  const { NO_COLOR, FORCE_COLOR, FORCE_TTY } = process.env;
  // A runner's worker has no terminal. Jest passes FORCE_COLOR to it, and Vitest FORCE_TTY.
  const wanted = FORCE_COLOR ? !/^(0|false)$/.test(FORCE_COLOR) : !!FORCE_TTY || !!process.stdout.isTTY;
  return picocolors.createColors(wanted && !NO_COLOR);
}
