import { Controller, Get, Req, Res } from '@nestjs/common';
import { expect, it } from 'vitest';
import { inTest } from '../support/testbeds.js';

@Controller()
class Routes {
  @Get('cookie')
  cookie(@Req() request: any, @Res({ passthrough: true }) response: any) {
    response.cookie('sid', '1', { domain: '.shop.example' });
    return request.headers.cookie;
  }
}

it('keeps a cookie whose Domain matches the Host header, for that host alone', async () => {
  const t = await inTest({ rootModule: { controllers: [Routes] } });
  const sentTo = async (host: string) => (await t.client.get('/cookie').set('Host', host)).text;

  expect([
    await sentTo('a.shop.example'),
    await sentTo('b.shop.example:8080'),
    await sentTo('other.example'),
  ]).toEqual(['', 'sid=1', '']);
});
