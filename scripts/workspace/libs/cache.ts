import { Injectable } from '@nestjs/common';
import { Redis } from 'ioredis';

@Injectable()
export class Cache extends Redis {
  constructor() {
    // Nothing listens there.
    super({ host: '127.0.0.1', port: 1 });
  }

  onApplicationShutdown(): void {
    this.disconnect();
  }
}
