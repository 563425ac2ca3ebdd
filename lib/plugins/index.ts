export { clock, type Clock, type ClockOptions } from './clock/clock.js';
export { mailbox, type Mail, type Mailbox } from './mailbox.js';
export { messages, type Messages, type MessagesOptions } from './messages/messages.js';
export { metrics, type Metrics } from './metrics.js';
export { mongo, type Mongo, type MongoOptions } from './mongo/mongo.js';
export { network, type Network, type NetworkOptions } from './network/network.js';
export { redis, type Redis, type RedisOptions } from './redis/redis.js';
export { rows, type Rows, type RowsOptions } from './rows/rows.js';
