/** Enough for a first start, which may create a database server and run every migration. */
export const HOOK_TIMEOUT_MS = 180_000;
