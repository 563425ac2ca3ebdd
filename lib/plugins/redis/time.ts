import { sleep } from '../../node/real-time.js';
import type { RedisServer } from './server.js';

/** A running job's lock is about how long its worker has been silent, and no time has passed for that. */
const AGE_KEYS = `for _, key in ipairs(redis.call('KEYS', '*')) do
  local left = redis.call('PTTL', key)
  if left >= 0 and not string.find(key, '^bull.*:lock$') then
    redis.call('PEXPIRE', key, string.format('%d', math.max(left - ARGV[1], 1)))
  end
end`;

/** Takes `ms` off the life of each key that expires. One whose time is up expires for real, with its event. */
export async function ageKeys(server: RedisServer, ms: number): Promise<void> {
  await server.inEach([['EVAL', AGE_KEYS, 0, ms]]);
  await sleep(3);
  await server.inEach([
    ['EVAL', `for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('EXISTS', key) end`, 0],
  ]);
}
