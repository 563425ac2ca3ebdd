import { AsyncResource } from 'node:async_hooks';
import { network } from 'nest-testbed/plugins';
import { expect, it } from 'vitest';
import { outsider } from '../support/outsider.js';
import { asTest, startedWith } from '../support/testbeds.js';

const attempt = (url: string) => fetch(url).then(String, () => 'offline');

/** An app that runs `onModuleInit`, and later whatever is given to its `inBackground`. */
function appWith(onModuleInit: () => unknown, options = { offlineBoot: true }) {
  const useFactory = () => ({ onModuleInit, inBackground: AsyncResource.bind(attempt) });
  return startedWith(
    { rootModule: { providers: [{ provide: 'updates', useFactory }] } },
    { network: network(options) },
  );
}

it('starts an app that can do without its call, lets nothing out, and names the host in each report', async () => {
  const { url, port } = await outsider();
  const t = await appWith(() => attempt(url));
  for (const _ of [1, 2]) {
    await asTest(t, async () => {
      expect(await t.get<any>('updates').inBackground(url)).toBe('offline');
      expect(t.failureReport()).toContain(`Note: the app could not reach 127.0.0.1:${port} as it started.`);
    });
  }
  await t.stop();
  // This request and its connection are the first that the server sees.
  expect(await (await fetch(url)).text()).toBe('2');
});

it("still fails a test for its own call, and for the background's call to another host", async () => {
  const [ofBoot, other] = [await outsider(), await outsider()];
  const t = await appWith(() => attempt(ofBoot.url));
  await expect(asTest(t, () => attempt(ofBoot.url))).rejects.toThrow('refused an outgoing connection');
  await expect(asTest(t, () => t.get<any>('updates').inBackground(other.url))).rejects.toThrow(
    'refused an outgoing',
  );
});

it('fails the start of an app that cannot do without it, and of any app by default', async () => {
  const { url } = await outsider();
  await expect(appWith(() => fetch(url))).rejects.toThrow(/fetch failed[^]*could not reach/);
  await expect(appWith(() => attempt(url), { offlineBoot: false })).rejects.toThrow(
    'refused an outgoing connection',
  );
});
