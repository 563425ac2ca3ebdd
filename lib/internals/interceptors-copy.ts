// The build bundles these. nock and msw use the same package, and one copy of it lets only one user patch fetch.
export { ClientRequestInterceptor } from '@mswjs/interceptors/ClientRequest';
export { FetchInterceptor } from '@mswjs/interceptors/fetch';
