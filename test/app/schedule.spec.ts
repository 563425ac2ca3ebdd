import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cron, Interval, ScheduleModule, Timeout } from '@nestjs/schedule';
import { expect, it } from 'vitest';
import { inTest } from '../support/testbeds.js';

@Injectable()
class Chores {
  done = new Set<string>();

  @Cron('* * * * * *', { name: 'report' })
  report() {
    this.done.add('report');
  }

  @Interval(5)
  poll() {
    this.done.add('poll');
  }

  @Timeout('warm', 0)
  async warm() {
    this.done.add('warm');
    throw new Error('cold');
  }
}

const rootModule = { imports: [ScheduleModule.forRoot()], providers: [Chores] };

it('fires no job by itself, and runs one by name', async () => {
  const t = await inTest({ rootModule });
  await sleep(1100);
  expect([...t.get(Chores).done]).toEqual([]);

  await t.runJob('report');
  await t.runJob('Chores.poll');
  await expect(t.runJob('warm')).rejects.toThrow('cold');
  expect([...t.get(Chores).done]).toEqual(['report', 'poll', 'warm']);
  await expect(t.runJob('nope')).rejects.toThrow(/no scheduled job "nope". Its jobs: .*report/);
});

it('lets jobs fire when the suite asks', async () => {
  const t = await inTest({ rootModule, scheduledJobs: true });
  await expect.poll(() => t.get(Chores).done.size, { timeout: 5000 }).toBe(3);
});

it("finds the jobs behind the proxies of Nest's instrument option", async () => {
  const instanceDecorator = (instance: any) =>
    instance instanceof Object && !(instance instanceof Map) ? new Proxy(instance, {}) : instance;
  const t = await inTest({
    entryPoint: async () =>
      (
        await NestFactory.create(
          { module: class App {}, ...rootModule },
          { instrument: { instanceDecorator } },
        )
      ).listen(1),
  });
  await sleep(30);
  await t.runJob('report');
  expect([...t.get(Chores).done]).toEqual(['report']);
});
