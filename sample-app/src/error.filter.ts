import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { Response } from 'express';

/** Gives every error one shape, and tells clients nothing about unexpected ones. */
@Catch()
export class ErrorFilter implements ExceptionFilter {
  catch(error: unknown, host: ArgumentsHost): void {
    const known = error instanceof HttpException;
    const status = known ? error.getStatus() : 500;
    const message = known
      ? (error.getResponse() as { message: string | string[] }).message
      : 'Internal error';
    host
      .switchToHttp()
      .getResponse<Response>()
      .status(status)
      .json({ status, errors: [message].flat() });
  }
}
