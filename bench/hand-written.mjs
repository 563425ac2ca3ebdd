// The set-up that a team writes without the library.
import { Agent } from 'node:http';
import { Test } from '@nestjs/testing';
import supertest from 'supertest';
import { DataSource } from 'typeorm';
import { appModule } from './workload.mjs';

export async function bootByHand(options, shape) {
  const module = await Test.createTestingModule(
    shape?.module?.metadata ?? appModule(options, shape),
  ).compile();
  const app = await module.createNestApplication({ logger: false }).init();
  await app.listen(0, '127.0.0.1');
  const agent = new Agent({ keepAlive: true });
  const client = supertest.agent(await app.getUrl()).use((request) => request.agent(agent));
  return {
    client,
    get: (token) => app.get(token),
    database: shape?.module ? undefined : app.get(DataSource),
    close: () => (agent.destroy(), app.close()),
  };
}
