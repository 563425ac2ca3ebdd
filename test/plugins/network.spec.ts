import { once } from 'node:events';
import http from 'node:http';
import { connect } from 'node:net';
import tls from 'node:tls';
import { http as handlers, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { network } from 'nest-testbed/plugins';
import nock from 'nock';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { HelloModule } from '../app/fixtures/hello.js';
import { itemsApp } from '../database/fixtures/items.js';
import { outsider } from '../support/outsider.js';
import { otherConnection } from '../support/engines.js';
import { asTest, startedWith } from '../support/testbeds.js';

const get = (url: string, agent?: http.Agent | false) =>
  new Promise<string>((resolve, reject) =>
    http.get(url, { agent }, (response) => resolve(response.toArray().then(String))).on('error', reject),
  );
const fenced = (options = {}, settings: object = { rootModule: HelloModule }) =>
  startedWith(settings, { network: network(options) });

describe('without nock', () => {
  beforeEach(() => nock.restore());

  it('refuses every kind of client before it connects, and names the address, the line and the ways out', async () => {
    const { port, url } = await outsider();
    const t = await fenced();
    const clients = [
      () => fetch(url),
      () => get(url),
      () => once(connect(port, '127.0.0.1'), 'connect'),
      () => once(tls.connect({ port, host: '127.0.0.1' }), 'secureConnect'),
    ];
    for (const client of clients) {
      await expect(asTest(t, () => client().catch(() => 'swallowed'))).rejects.toThrow(
        new RegExp(
          `127.0.0.1:${port}, made at test/plugins/network.spec.ts:\\d+[^]*nock or msw[^]*allow: \\['127.0.0.1:${port}'\\]`,
        ),
      );
    }
    await t.stop();
    expect(await get(url, false)).toBe('2');
  });

  it('refuses a connection that was kept alive from before', async () => {
    const { url } = await outsider();
    const agent = new http.Agent({ keepAlive: true });
    await get(url, agent);
    await (await fetch(url)).text();
    const t = await fenced();
    for (const client of [() => get(url, agent), () => fetch(url)])
      await expect(asTest(t, () => client().catch(() => {}))).rejects.toThrow(
        'refused an outgoing connection',
      );
    await t.stop();
    expect(await get(url, false)).toBe('6');
  });

  it('fails the start for a connection of the boot', async () => {
    const { url } = await outsider();
    const providers = [{ provide: 'config', useFactory: () => fetch(url).catch(() => 'default') }];
    await expect(fenced({}, { rootModule: { providers } })).rejects.toThrow(
      /refused an outgoing connection[^]*network\(\{ replies: \{ 'GET http:/,
    );
  });

  it('lets through the app, its database, servers of this process and what is allowed, and shows the requests', async () => {
    const { port, url } = await outsider();
    const own = http.createServer((_, response) => response.writeHead(503).end()).listen(0, '127.0.0.1');
    await once(own, 'listening');
    onTestFinished(() => void own.close());
    const t = await fenced({ allow: [`localhost:${port}`] }, itemsApp('postgres', 'reset'));
    await asTest(t, async () => {
      await t.client.get('/items').expect(200);
      await (await otherConnection(t)).query('SELECT 1');
      await (await fetch(`${url}/a?token=hunter2`)).text();
      await get(`http://127.0.0.1:${(own.address() as any).port}/b`, false);
      await t.settled();
      expect(
        t.spans
          .filter({ source: 'nest-testbed/network' })
          .map(({ attributes }) => attributes['http.response.status_code']),
      ).toEqual([200, 503]);
      expect(t.failureReport()).toMatch(
        /Outgoing requests\n.*GET http:.*\/a\?token=\*\*\* → 200\n.*\/b → 503/,
      );
    });
  });

  it('works with msw', async () => {
    const server = setupServer(handlers.get('http://127.0.0.1:1/rates', () => HttpResponse.text('msw')));
    const t = await fenced();
    server.listen({ onUnhandledRequest: 'bypass' });
    onTestFinished(() => server.close());
    const answers = () =>
      Promise.all([
        fetch('http://127.0.0.1:1/rates').then((response) => response.text()),
        get('http://127.0.0.1:1/rates'),
      ]);
    expect(await asTest(t, answers)).toEqual(['msw', 'msw']);
  });
});

it('works with nock', async () => {
  nock.activate();
  onTestFinished(() => nock.restore());
  const t = await fenced();
  nock('http://127.0.0.1:1').get('/').twice().reply(200, 'nock');
  const answers = () =>
    Promise.all([fetch('http://127.0.0.1:1').then((response) => response.text()), get('http://127.0.0.1:1')]);
  expect(await asTest(t, answers)).toEqual(['nock', 'nock']);
});

it.each([
  [
    'nock',
    () => (
      nock.activate(),
      nock('http://127.0.0.1:1').persist().get('/').reply(200, 'theirs'),
      () => (nock.cleanAll(), nock.restore())
    ),
  ],
  [
    'msw',
    () => {
      const server = setupServer(handlers.get('http://127.0.0.1:1/', () => HttpResponse.text('theirs')));
      server.listen({ onUnhandledRequest: 'bypass' });
      return () => server.close();
    },
  ],
])('replies beside %s, whichever starts first', async (_, intercept) => {
  for (const isFirst of [true, false]) {
    const early = isFirst ? intercept() : undefined;
    const t = await fenced();
    const end = early ?? intercept();
    await asTest(t, async () => {
      t.network.reply('http://127.0.0.1:2/', { body: 'ours' });
      for (const client of [get, (url: string) => fetch(url).then((response) => response.text())])
        expect([await client('http://127.0.0.1:1/'), await client('http://127.0.0.1:2/')]).toEqual([
          'theirs',
          'ours',
        ]);
    }).finally(end);
    await t.stop();
  }
});

it('refuses an entry that is no host', async () => {
  await expect(fenced({ allow: ['https://example.com/'] })).rejects.toThrow(`Write 'host' or 'host:port'`);
});
