// The parts of Better Auth that it offers only to its plugins. Checked against 1.7.

type User = { id: string } & Record<string, unknown>;

export interface BetterAuthContext {
  secret: string;
  authCookies: { sessionToken: { name: string } };
  internalAdapter: {
    findUserById(id: string): Promise<User | null>;
    findUserByEmail(email: string): Promise<{ user: User } | null>;
    createUser(fields: object): Promise<User>;
    updateUser(id: string, fields: object): Promise<unknown>;
    createSession(userId: string): Promise<{ token: string }>;
  };
}

/** The context of what `betterAuth()` has returned, and undefined for any other value. */
export function contextOf(value: any): Promise<BetterAuthContext> | undefined {
  const has = (name: string): boolean => Object.hasOwn(Object(value), name);
  return has('$context') && has('api') && has('handler') ? value.$context : undefined;
}
