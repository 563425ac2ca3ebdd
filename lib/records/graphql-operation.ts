import type { Exchange } from '../core/records.js';

const OPERATION = /(?:^|\})\s*(?:(query|mutation|subscription)\b\s*(\w*)[^{]*)?\{\s*(?:\w+\s*:\s*)?(\w+)/g;

/** What a GraphQL request asks for, such as `mutation PlaceOrder`. One with no name is known by its first field. */
export function graphqlOperationOf({
  url,
  requestBody,
}: Pick<Exchange, 'url' | 'requestBody'>): string | undefined {
  const inUrl = url.includes('query=')
    ? Object.fromEntries(new URLSearchParams(url.split('?')[1]))
    : undefined;
  const requests = [requestBody ?? inUrl].flat() as Array<
    { query?: unknown; operationName?: unknown } | undefined
  >;
  const names = requests.slice(0, 5).flatMap((request) => {
    if (typeof request?.query !== 'string') return [];
    const text = request.query
      .slice(0, 20_000)
      .replace(/#.*/g, '')
      .replace(/\([^()]*\)/g, '');
    const operations = [...text.matchAll(OPERATION)];
    const [, type = 'query', name, field] =
      operations.find((each) => each[2] === request.operationName) ?? operations[0] ?? [];
    return field ? `${type} ${name || field}` : [];
  });
  return names.join(', ') || undefined;
}
