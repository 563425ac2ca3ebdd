import { posix } from 'node:path';
import { quoted } from '../files.js';
import { checksRequests, hasOwnTokens, nearGuards, type Recipe, type Seen } from './recipe.js';

const calledIn = (code: string, methods: string[]): string[] =>
  methods.filter((method) => code.includes(`.${method}(`));

/** A key set changes how all test tokens are signed, so it is not for a check that only a login makes. */
const guardsWith = (name: string, app: Seen): boolean =>
  nearGuards(app).some(({ text }) => text.includes(name) && (checksRequests(text) || !hasOwnTokens(app)));

const firebase: Recipe = ({ has, code }) => {
  const methods = calledIn(code, ['verifyIdToken', 'verifySessionCookie']);
  if (!has('firebase-admin') || methods.length === 0) return undefined;
  return {
    imports: [`import { Auth as FirebaseAuth } from 'firebase-admin/auth';`],
    lines: methods.flatMap((method) => [
      `auth.verifier(FirebaseAuth.prototype, '${method}', (claims) => ({`,
      '  uid: claims.sub,',
      '  ...claims,',
      '}));',
    ]),
  };
};

const cognito: Recipe = ({ has, code }) => {
  const name = /\b(CognitoJwtVerifier|JwtRsaVerifier|JwtVerifier)\.create\(/.exec(code)?.[1];
  if (!has('aws-jwt-verify') || !name) return undefined;
  return {
    imports: [`import { ${name} } from 'aws-jwt-verify';`],
    lines: ['verify', ...calledIn(code, ['verifySync'])].map(
      (method) => `auth.verifier(${name}.prototype, '${method}');`,
    ),
  };
};

const SUPABASE_RESULTS = {
  getUser: '{ user: { id: claims.sub, ...claims } }',
  getClaims: '{ claims }',
};

const supabase: Recipe = ({ has, code }) => {
  const used = Object.entries(SUPABASE_RESULTS).filter(([method]) =>
    new RegExp(String.raw`\.auth\s*\.${method}\(\s*\w`).test(code),
  );
  if (!has('@supabase/supabase-js') || used.length === 0) return undefined;
  return {
    imports: [`import { GoTrueClient } from '@supabase/supabase-js';`],
    lines: used.flatMap(([method, data]) => [
      `auth.verifier(GoTrueClient.prototype, '${method}', (claims) => ({`,
      `  data: ${data},`,
      '  error: null,',
      '}));',
    ]),
  };
};

const clerk: Recipe = (app) => {
  const { code } = app;
  if (!guardsWith('@clerk/', app) && !/\bclerk(Middleware|Plugin)\b/.test(code)) return undefined;
  const hasOwnKey = /\bjwtKey\b/.test(code);
  return {
    lines: [
      `// Clerk knows a session token by this category.`,
      `auth.keySet('https://api.clerk.com/v1/jwks', { cat: 'cl_B7d4PD111AAA' });`,
      `auth.claims({ sid: 'session', iat: 0, nbf: 0, exp: 4_000_000_000 });`,
    ],
    notes: [
      ...(hasOwnKey ? ['Clerk takes test tokens only while its jwtKey is unset.'] : []),
      ...(code.includes('authorizedParties')
        ? ['For Clerk, add one of your authorizedParties to auth.claims() as azp.']
        : []),
    ],
  };
};

const betterAuth: Recipe = ({ code, sources, layout }) => {
  if (!/['"](@thallesp\/nestjs-)?better-auth['"/]/.test(code)) return undefined;
  const file = sources.find(({ text }) => /^export (const \w+(:.*)? =|default)\s+betterAuth\(/m.test(text));
  const path = file && posix.relative(layout.folder, file.path).replace(/\.tsx?$/, '.js');
  return { lines: [`auth.betterAuth(${path ? `() => import(${quoted(path)})` : ''});`] };
};

const jsonwebtoken: Recipe = ({ has, sources, code }) => {
  const verifies = ({ text }: { text: string }): boolean =>
    /['"]jsonwebtoken['"]/.test(text) && /(?<![\w.])(\w+\.)?verify\(/.test(text);
  if (!has('jsonwebtoken') || !sources.some(verifies)) return undefined;
  return {
    imports: [`import * as jsonwebtoken from 'jsonwebtoken';`],
    lines: [`auth.verifier(jsonwebtoken, 'verify');`],
    notes: code.includes('.getSigningKey(')
      ? [
          'If your guard asks jwks-rsa for the key before it calls verify(), replace that provider in configureServices().',
        ]
      : [],
  };
};

/** The address and the issuer are in the app's settings, which only the running app can put together. */
const remoteKeySet: Recipe = (app) => {
  const { code } = app;
  if (!guardsWith('createRemoteJWKSet(', app)) return undefined;
  const url = /createRemoteJWKSet\(\s*new URL\(\s*['"](https?:[^'"]+)['"],?\s*\)/.exec(code)?.[1];
  const claims = `auth.claims({ iss: '<issuer>', aud: '<audience>' });`;
  if (url) return { lines: [`auth.keySet(${quoted(url)});`], notes: [`If jose checks them, add ${claims}`] };
  return {
    notes: [
      `init cannot tell the address of jose's key set. If t.as() has to pass that check, add to configureAuth(auth):\n  auth.keySet('<address>');\n  ${claims}`,
    ],
  };
};

/** These fetch their keys in a way that the library cannot answer. */
const UNKNOWN = [
  'nest-keycloak-connect',
  'keycloak-connect',
  'express-oauth2-jwt-bearer',
  'supertokens-node',
];

const unknown: Recipe = ({ has }) => {
  const name = UNKNOWN.find(has);
  if (!name) return undefined;
  return {
    notes: [
      `init has no sign-in for ${name}. For t.as(), name the method that checks a token in configureAuth(auth):\n  auth.verifier(Class.prototype, 'method', (claims) => result);`,
    ],
  };
};

export const VENDORS = [firebase, cognito, supabase, clerk, betterAuth, jsonwebtoken, remoteKeySet, unknown];
