import fc from 'fast-check';
import { scrub } from 'nest-testbed';
import { expect, it } from 'vitest';

const [A, B] = ['0198c7a2-7b1e-7c3d-9f00-aabbccddeeff', '11111111-2222-4333-8444-555555555555'];

// Users' snapshot files hold these spellings, so this expectation must never change.
it('spells its replacements as released', () => {
  const body = {
    id: A,
    lines: [{ id: B, order: A.toUpperCase(), link: `/orders/${A}?at=2026-12-21T10:00:00.123+01:00` }],
    [B]: [new Date(), '2026-12-21 10:00:00', 'Mon, 21 Dec 2026 10:00:00 GMT', '2026-12-21', 7, null],
    token: 'Bearer eyJhbGciOiJub25lIn0.eyJzdWIiOiIxIn0.c2ln',
    byTime: { '2026-12-21T10:00:00Z': 1, '2026-12-21T11:00:00Z': 2 },
    secret: { deep: 1 },
    number: 'ORD-1 and ORD-2',
  };
  expect(scrub(body, { fields: ['secret'], patterns: { order: /ORD-\d+/ } })).toEqual({
    id: '<uuid-1>',
    lines: [{ id: '<uuid-2>', order: '<uuid-1>', link: '/orders/<uuid-1>?at=<date>' }],
    '<uuid-2>': ['<date>', '<date>', '<date>', '2026-12-21', 7, null],
    token: 'Bearer <jwt>',
    byTime: { '<date>': 1, '<date> 2': 2 },
    secret: '<secret>',
    number: '<order> and <order>',
  });
});

it('never changes its input, and gives the same for other ids', () => {
  const property = fc.property(fc.jsonValue(), fc.uuid(), fc.uuid(), (rest, one, other) => {
    const input = { id: one, rest };
    const before = JSON.stringify(input);
    expect(scrub(input)).toEqual(scrub({ id: other, rest }));
    expect(JSON.stringify(input)).toBe(before);
  });
  fc.assert(property, { seed: 1 });
});
