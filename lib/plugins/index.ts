export { mailbox, type Mail, type Mailbox } from './mailbox.js';
export { metrics, type Metrics } from './metrics.js';
export { network, type Network, type NetworkOptions } from './network.js';
export { redis, type Redis, type RedisOptions } from './redis/redis.js';
