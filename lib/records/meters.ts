import * as api from '@opentelemetry/api';
import type { Attributes, Meter, MeterProvider } from '@opentelemetry/api';
import { callSites, isUserFile } from '../node/call-sites.js';
import { patch } from '../node/patch.js';

export type InstrumentKind = 'counter' | 'histogram' | 'gauge';
export type Report = (name: string, value: number, attributes: Attributes) => void;

/** Takes the measurements of the running code, if that is its app's. */
export type MeterSink = () => Report | undefined;

export const meterSinks = new Set<MeterSink>();

/** Every instrument that has been made since this module was loaded, by name. */
export const instruments = new Map<string, { kind: InstrumentKind; observed: boolean }>();

/** The callbacks of observable instruments, each with the names that it reports. */
export const observers = new Map<
  unknown,
  { names: string[]; run(report: Report): unknown; atImport: boolean }
>();

/** A module's top level runs once, so what it has made serves every app. */
const atImport = (): boolean => callSites().some(({ topLevel, file }) => topLevel && isUserFile(file));

const KINDS: Record<string, InstrumentKind> = {
  Counter: 'counter',
  UpDownCounter: 'counter',
  Histogram: 'histogram',
  Gauge: 'gauge',
};
const adapted = new WeakSet<object>();
/** The name of each of our observables, and the instrument that it stands for. */
const behind = new WeakMap<object, { name: string; real: object }>();

type Method = (...args: never[]) => unknown;
type Methods = Record<string, ((...args: unknown[]) => unknown) | undefined>;
type Callback = (result: { observe: Method }) => unknown;

/** The API's own instruments are shared and nameless, so each gets a front of its own. */
function recording(real: Methods, name: string): object {
  const methods = ['add', 'record']
    .filter((method) => real[method])
    .map((method) => {
      const value = (amount: number, attributes: Attributes = {}, ...rest: unknown[]): void => {
        const reports = [...meterSinks].flatMap((sink) => sink() ?? []);
        for (const report of reports) report(name, amount, attributes);
        if (reports.length === 0) real[method]!(amount, attributes, ...rest);
      };
      return [method, { value, writable: true, configurable: true }];
    });
  return Object.create(real, Object.fromEntries(methods) as PropertyDescriptorMap) as object;
}

/** While a test captures, the app's own SDK observes nothing. */
const silenced = new WeakMap<Callback, Callback>();
function forSdk(callback: Callback, unwrap: (result: { observe: Method }) => { observe: Method }): Callback {
  if (!silenced.has(callback))
    silenced.set(callback, (result) => meterSinks.size > 0 || callback(unwrap(result)));
  return silenced.get(callback)!;
}

function observable(real: Methods, name: string): object {
  const front = Object.assign(Object.create(real) as object, {
    addCallback(callback: Callback) {
      const run = (report: Report): unknown =>
        callback({ observe: (value: number, attributes = {}) => report(name, value, attributes) });
      observers.set(callback, { names: [name], run, atImport: atImport() });
      real.addCallback!(forSdk(callback, (result) => result));
    },
    removeCallback(callback: Callback) {
      observers.delete(callback);
      real.removeCallback!(silenced.get(callback));
    },
  });
  behind.set(front, { name, real });
  return front;
}

function adapt(meter: Meter): Meter {
  if (adapted.has(meter)) return meter;
  const real = meter as unknown as Methods;
  const front = Object.create(meter) as Record<string, Method>;
  adapted.add(front);
  for (const [type, kind] of Object.entries(KINDS)) {
    for (const observed of [false, true]) {
      const method = `create${observed ? 'Observable' : ''}${type}`;
      if (!real[method]) continue;
      front[method] = (name: string, ...rest: unknown[]) => {
        instruments.set(name, { kind, observed });
        return (observed ? observable : recording)(real[method]!(name, ...rest) as Methods, name);
      };
    }
  }
  const unwrapped = (each: object): object => behind.get(each)?.real ?? each;
  front.addBatchObservableCallback = (callback: Callback, list: object[]) => {
    const run = (report: Report): unknown =>
      callback({
        observe: (each: object, value: number, attributes = {}) =>
          report(behind.get(each)?.name ?? '', value, attributes),
      });
    observers.set(callback, {
      names: list.map((each) => behind.get(each)?.name ?? ''),
      run,
      atImport: atImport(),
    });
    const unwrap = (result: { observe: Method }): { observe: Method } => ({
      observe: (each: object, ...rest: unknown[]) =>
        (result as unknown as Methods).observe!(unwrapped(each), ...rest),
    });
    real.addBatchObservableCallback!(forSdk(callback, unwrap), list.map(unwrapped));
  };
  front.removeBatchObservableCallback = (callback: Callback, list: object[]) => {
    observers.delete(callback);
    real.removeBatchObservableCallback!(silenced.get(callback), list.map(unwrapped));
  };
  return front as unknown as Meter;
}

/** Makes the meters of a provider, or of a class of them, report to the sinks whenever there are any. */
export function watchMeters(provider: MeterProvider): () => void {
  return patch(
    provider,
    'getMeter',
    (getMeter) =>
      function (this: MeterProvider, ...args) {
        return adapt(getMeter.apply(this, args));
      },
  );
}

// A test file's static imports of the app make their instruments before any plugin is known. Those work as ever.
// The API has had metrics since 1.3.
if (api.metrics) watchMeters(api.metrics);
