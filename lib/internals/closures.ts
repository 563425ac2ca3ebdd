// What a function has closed over, which only V8's inspector can tell. Checked against Node 20 to 24.
import { Session } from 'node:inspector';
import { realProcess } from '../node/real-time.js';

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
    const home = post('Runtime.evaluate', { expression: 'process' }).result;
    for (const { name, value } of partsOf(scope).result) {
      post('Runtime.callFunctionOn', {
        objectId: home.objectId,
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
