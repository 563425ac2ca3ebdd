import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { network } from 'nest-testbed/plugins';
import { expect, it } from 'vitest';
import { asTest, startedWith } from '../support/testbeds.js';

const URL = 'https://pay.example/v1/charges';
const app = (options = {}) => startedWith({ rootModule: {} }, { network: network(options) });

const CLIENTS = {
  async fetch(url: string, body: string) {
    const response = await fetch(url, { method: 'POST', body });
    return [response.status, await response.text()];
  },
  https: (url: string, body: string) =>
    new Promise((resolve, reject) => {
      request(url, { method: 'POST' }, async (response) =>
        resolve([response.statusCode, await text(response)]),
      )
        .on('error', reject)
        .end(body);
    }),
};

it.each(Object.entries(CLIENTS))(
  'answers %s for one test, and records both bodies masked',
  async (_, post) => {
    const t = await app();
    await asTest(t, async () => {
      t.network.reply(`POST ${URL}/:id`, { status: 500 });
      t.network.reply(`POST ${URL}/*`, async (sent) => ({
        status: 201,
        json: { got: (await sent.json()).cents, token: 'secret-2' },
      }));

      expect(await post(`${URL}/7?expand=1`, '{"cents":450,"password":"secret-1"}')).toEqual([
        201,
        '{"got":450,"token":"secret-2"}',
      ]);
      expect(t.network.one('charges')).toMatchObject({
        status: 201,
        requestBody: '{"cents":450,"password":"***"}',
      });
      expect(t.failureReport()).toMatch(
        /→ 201\n.*> \{"cents":450,"password":"\*\*\*"\}\n.*< \{"got":450,"token":"\*\*\*"\}/,
      );
      expect(t.spans.tree()).toBe('POST pay.example');
      await t.client.get('/').expect(404);
    });

    await expect(asTest(t, () => post(`${URL}/7?key=1`, '').catch(() => {}))).rejects.toThrow(
      `t.network.reply('POST ${URL}/7', { status: 200, json: {} });`,
    );
  },
);

it.each(Object.entries(CLIENTS))(
  'breaks the connection of %s, and serves one Response twice',
  async (_, post) => {
    const t = await app();
    await asTest(t, async () => {
      t.network.reply(URL, Response.error());
      t.network.reply(`${URL}?ok=1`, new Response('fine'));

      await expect(post(URL, '')).rejects.toThrow(/fetch|network/i);
      expect([await post(`${URL}?a=b&ok=1`, ''), await post(`${URL}?ok=1`, '')]).toEqual([
        [200, 'fine'],
        [200, 'fine'],
      ]);
    });
  },
);

it('answers the boot, and an SDK that has kept fetch', async () => {
  async function useFactory() {
    const kept = fetch;
    return { kept, rate: await (await kept('https://rates.example/')).json() };
  }
  const t = await startedWith(
    { rootModule: { providers: [{ provide: 'sdk', useFactory }] } },
    { network: network({ replies: { 'GET https://rates.example': { json: 2 } } }) },
  );
  const { kept, rate } = t.get<any>('sdk');
  await asTest(t, async () => {
    t.network.reply('https://*.example/*', { json: 3 });
    expect([rate, await (await kept('https://rates.example/')).json()]).toEqual([2, 3]);
  });
});

it('explains a bad target or answer, and fails the test whose answer throws', async () => {
  const t = await app();
  expect(() => t.network.reply('/v1/charges', {})).toThrow('Give a whole URL');
  expect(() => t.network.reply(URL, { id: 1 } as any)).toThrow('{ json: { id: 1 } }');
  t.network.reply(URL, () => Promise.reject(new Error('wrong amount')));

  await expect(asTest(t, () => fetch(URL).catch(() => {}))).rejects.toThrow('wrong amount');
});
