import { expect, it } from 'vitest';
import { projectOf, type Files } from '../support/project.js';

async function init(packages: string[], files: Files, parent?: string) {
  const dependencies = Object.fromEntries(['@nestjs/core', ...packages].map((name) => [name, '*']));
  const manifest = { type: 'module', dependencies, scripts: { test: 'vitest' } };
  const project = projectOf({ 'package.json': manifest, 'src/main.ts': '', ...files }, parent);
  const { output } = await project.cli('init');
  const body = /configureAuth.*\n([^]*)\n {2}\}/.exec(project.read('test/app-test.ts')!)?.[1] ?? '';
  return { ...project, output, written: body.replace(/\s+/g, ' ').trim() };
}

const guard = (body: string, more = '') => ({
  'src/guard.ts': `${more}\nclass G { canActivate() { ${body} } }`,
});

it.each([
  ['request.cookies?.access_token', '', `auth.cookie('access_token');`],
  [`req.cookies['refresh_token'] ?? req.cookies?.["Authentication"]`, '', `auth.cookie('Authentication');`],
  ['const { jwt } = request.signedCookies', '', `auth.cookie('jwt', { signed: true });`],
  [
    'req.unsignCookie(req.cookies[NAME])',
    `const NAME = 'a.token';`,
    `auth.cookie('a.token', { signed: true });`,
  ],
  [
    'verify(req.cookies[Names.Main])',
    `enum Old { Main = 'a' } enum Names { Main = 'b' }`,
    `auth.cookie('b');`,
  ],
  ['fromCookie(request)', `import { fromCookie } from './extract.js';`, `auth.cookie('auth');`],
  ['req.cookies.locale; // req.cookies.token', '', ''],
  [`bearerOf(req) ?? (checkCsrf(req), req.cookies.token)`, '', ''],
])('names the cookie of `%s`', async (read, more, line) => {
  const extract = { 'src/extract.ts': 'export const fromCookie = (req) => req.cookies.auth;' };

  expect((await init(['@nestjs/jwt'], { ...guard(read, more), ...extract })).written).toBe(line);
});

it.each([
  ['firebase-admin', guard('auth().verifySessionCookie(req.cookies.__session)'), /Cookie'.*uid.*'__session'/],
  ['firebase-admin', guard('messaging().send(message)'), /^$/],
  ['aws-jwt-verify', guard('CognitoJwtVerifier.create({})'), /\(CognitoJwtVerifier.prototype, 'verify'\)/],
  ['@supabase/supabase-js', guard('client.auth.getUser(token)'), /'getUser'.*user: \{ id: claims.sub/],
  ['@clerk/backend', guard('', `import { verifyToken } from '@clerk/backend';`), /keySet\(.*clerk/],
  ['jose', guard(`createRemoteJWKSet(new URL('https://a.test/keys'))`), /keySet\('https:\/\/a.test\/keys'\)/],
  ['@nestjs/jwt', { 'src/apple.ts': `createRemoteJWKSet(new URL('https://a.test/keys'))` }, /^$/],
  ['better-auth', guard('', `import { AuthModule } from '@thallesp/nestjs-better-auth';`), /betterAuth\(\);/],
  [
    'better-auth',
    { 'src/auth.ts': `import { betterAuth } from 'better-auth';\nexport const auth = betterAuth({});` },
    /betterAuth\(\(\) => import\('..\/src\/auth.js'\)\)/,
  ],
  ['@fastify/secure-session', guard(`request.session.get('user')`), /user: \{ id: sub, ...claims \}/],
  ['cookie-session', guard('session.isIn && session?.uid', 'session.isIn = true;'), /uid: sub, isIn: true/],
  ['express-session', guard('passport.session(); serializeUser((u, done) => done(null, u));'), /user: \{ id/],
])('writes the sign-in that the code shows beside %s: %j', async (name, files, lines) => {
  expect((await init([name], files)).written).toMatch(lines);
});

it.each([
  ['@nestjs/jwt', 'jwt.verify(req.cookies[this.config.name])', /name of the cookie.*\n +auth.cookie\(/],
  ['cookie-parser', 'sessions.find(req.cookies.session)', /how src\/guard.ts checks.*\n +auth.credentials\(/],
  ['express-session', '', /what a login keeps.*\n +auth.session\(/],
  ['jose', 'createRemoteJWKSet(new URL(issuer))', /address of jose's key set.*\n +auth.keySet\(/],
  ['nest-keycloak-connect', '', /no sign-in for nest-keycloak-connect.*\n +auth.verifier\(/],
])('prints the nearest recipe for what it cannot tell of %s', async (name, body, recipe) => {
  expect(await init([name], guard(body))).toMatchObject({
    written: '',
    output: expect.stringMatching(recipe),
  });
});

it('writes a class that passes the real guards of a signed cookie and of a passport session', async () => {
  const project = await init(
    ['vitest', 'jsonwebtoken', 'express-session', 'passport'],
    {
      'nest-cli.json': {},
      'tsconfig.json': { compilerOptions: { module: 'nodenext', experimentalDecorators: true } },
      'src/main.ts': `import { Controller, Get, Module, Req, UseGuards } from '@nestjs/common';
        import { NestFactory } from '@nestjs/core';
        import cookieParser from 'cookie-parser';
        import session from 'express-session';
        import jwt from 'jsonwebtoken';
        import passport from 'passport';

        const guard = {
          canActivate(context) {
            const request = context.switchToHttp().getRequest();
            request.token = request.signedCookies.login && jwt.verify(request.signedCookies.login, 'key');
            return request.isAuthenticated() && !!request.token;
          },
        };
        @Controller()
        class Routes {
          @Get() @UseGuards(guard) me(@Req() { user, token }) { return [user, token]; }
        }
        @Module({ controllers: [Routes] })
        class App {}

        passport.serializeUser((user, done) => done(null, user.id));
        passport.deserializeUser((id, done) => done(null, { found: id }));
        const app = await NestFactory.create(App);
        app.use(cookieParser('a'), session({ secret: 'a', resave: false, saveUninitialized: false }), passport.session());
        await app.listen(3000);`,
    },
    import.meta.dirname,
  );
  project.installLibrary();
  project.write({
    'test/app.testbed.ts': project.read('test/app.testbed.ts')!.replace(
      '() => {\n    ok(t.app);',
      `async () => {
        await t.as({ sub: 'zoe' }).get('/').expect(200, [{ found: 'zoe' }, { sub: 'zoe' }]);
        await t.client.get('/').expect(403);`,
    ),
  });

  expect(project.read('test/app-test.ts')).not.toMatch(/\b(jest|vi)\./);
  expect(await project.runPrinted(project.output)).toEqual({
    code: 0,
    output: expect.stringMatching(/Tests +1 passed/),
  });
}, 120_000);
