// The private parts of @nestjs/config. Checked against 12.1.
import { optionalPeer } from '../project/optional-peer.js';
import { patch } from '../node/patch.js';

/** Reports what `ConfigModule.forRoot()` reads from the app's env files. Resolves to the undo. */
export async function watchEnvFiles(found: (values: Record<string, string>) => void): Promise<() => void> {
  const config: any = await optionalPeer('@nestjs/config', () => import('@nestjs/config'));
  if (!config) return () => {};
  const { ConfigModule } = config;
  // Up to version 4 it is loadEnvFile, which gives the values themselves.
  const method = ConfigModule.loadEnv ? 'loadEnv' : 'loadEnvFile';
  if (!ConfigModule[method]) return () => {};
  return patch(ConfigModule, method, (load) => (...args: unknown[]) => {
    const result = load.apply(ConfigModule, args);
    if (method === 'loadEnvFile') found(result);
    else
      result.then(
        ({ envFileConfig }: any) => found(envFileConfig ?? {}),
        () => {},
      );
    return result;
  });
}
