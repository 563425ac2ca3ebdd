import { EventEmitter } from 'node:events';

/** Says `connect` once, as soon as somebody listens. No timer is involved, so a test's fake timers cannot hold it up. */
export function connectedEmitter(news: object): EventEmitter {
  const emitter = new EventEmitter();
  const onListener = (event: string): void => {
    if (event !== 'connect') return;
    emitter.off('newListener', onListener);
    void Promise.resolve().then(() => emitter.emit('connect', news));
  };
  return emitter.on('newListener', onListener);
}
