// The private parts of Node's timers. Checked against Node 20 to 24.

/** Whether a timer is a timeout that has yet to fire, and that keeps the process alive. */
export function isPendingTimeout(timer: any): boolean {
  return !timer._destroyed && !timer._repeat && timer.hasRef();
}
