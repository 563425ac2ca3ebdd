import { node } from './child.js';

/** A server in another process, which answers with how many connections and requests it has had. */
export async function outsider() {
  const script = `let seen = 0; const server = require('http').createServer((_, response) => response.end(String(++seen)));
    server.on('connection', () => seen++).listen(0, '127.0.0.1', () => console.log('port', server.address().port))`;
  const port = Number((await node(['-e', script]).printed(/port (\d+)/))[1]);
  return { port, url: `http://127.0.0.1:${port}` };
}
