import type { TransportName } from '../../../internals/nest-microservices-wire.js';
import type { Link } from '../link.js';
import { kafkaClient } from './kafka.js';
import { mqttClient } from './mqtt.js';
import { natsConnection } from './nats.js';
import { rabbitMqConnection } from './rabbitmq.js';

export const DRIVERS: Record<TransportName, (link: Link) => object> = {
  kafka: kafkaClient,
  rabbitmq: rabbitMqConnection,
  nats: natsConnection,
  mqtt: mqttClient,
};
