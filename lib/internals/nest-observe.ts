// The private parts of @nestjs/observe, which `nest new` adds. Checked against 0.3.
import type { INestApplicationContext } from '@nestjs/common';
import { assign } from '../node/patch.js';
import { instancesNamed } from './nest.js';

/** Makes its agent drop what it has collected, and start no thread to send it. To call before `init()`. */
export function silenceObserve(
  app: INestApplicationContext,
  isTestDouble: (endpoint: string) => boolean,
): void {
  for (const agent of instancesNamed<any>(app, 'ObserveAgentWorker')) {
    if (typeof agent.initializeWorker !== 'function' || isTestDouble(String(agent.endpoint))) continue;
    const buffer = agent.observeAgentSharedBuffer;
    assign(agent, 'initializeWorker', () => {});
    assign(agent, 'flush', () => {
      buffer?.drainPendingLogs?.();
      buffer?.resetMainThreadBuffer?.();
    });
  }
}
