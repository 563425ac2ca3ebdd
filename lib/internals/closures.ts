// What a function has closed over, read through V8's inspector. Checked against Node 20 to 24.
//
// It has one use, in services/factories.ts: to tell the class of `GroupGuard('staff')` from that of
// `GroupGuard('admin')`, when a test replaces one of them. There is no plainer way:
// - The two classes have the same text and members. The arguments are only in their closures, which the
//   language gives no way to read.
// - The factory cannot be wrapped to note its arguments. The app calls it in its decorators, as its files are
//   imported, and the export of an ES module cannot be replaced.
// - Making instances and comparing what they do would run the app's code outside any request.
//
// The session is within this thread, opens no port, and ends before the function returns. It is opened only
// for a class that has the same text as a replaced one.
import { Session } from 'node:inspector';
import { realProcess } from '../node/real-time.js';

/** The inspector hands out ids and no objects, so values pass through this property of `process`. */
const KEY = '__nestTestbedClosure';

/** The variables of the innermost function around `subject` that it uses. */
export function closureOf(subject: object): Record<string, unknown> {
  const session = new Session();
  const holder: any = realProcess;
  // A session in its own thread answers before post() returns.
  const post = (method: string, parameters: object): any => {
    let answer: unknown;
    session.post(method, parameters, (_, result) => (answer = result));
    return answer;
  };
  const partsOf = ({ objectId }: any): any => post('Runtime.getProperties', { objectId });
  session.connect();
  try {
    holder[KEY] = subject;
    const { internalProperties } = partsOf(post('Runtime.evaluate', { expression: `process.${KEY}` }).result);
    const scopes = partsOf(internalProperties.find(({ name }: any) => name === '[[Scopes]]').value).result;
    const scope = scopes.find(({ value }: any) => value?.description?.startsWith('Closure ('))?.value;
    holder[KEY] = {};
    if (!scope) return {};
    const receiver = post('Runtime.evaluate', { expression: 'process' }).result;
    for (const { name, value } of partsOf(scope).result) {
      post('Runtime.callFunctionOn', {
        objectId: receiver.objectId,
        functionDeclaration: `function (name, value) { this.${KEY}[name] = value; }`,
        arguments: [{ value: name }, { value: value?.value, objectId: value?.objectId }],
      });
    }
    return holder[KEY];
  } finally {
    delete holder[KEY];
    session.disconnect();
  }
}
