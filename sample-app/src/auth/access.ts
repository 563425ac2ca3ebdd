import { createParamDecorator, ForbiddenException, Injectable, type ExecutionContext } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { AuthGuard } from '@nestjs/passport';

export interface Shopper {
  id: number;
  email: string;
  roles: string[];
}

export const Public = Reflector.createDecorator<void, boolean>({ transform: () => true });
export const Role = Reflector.createDecorator<string>();
export const CurrentShopper = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<{ user: Shopper }>().user,
);

/** Every route needs a token unless it is `@Public()`, and the role that `@Role()` names. */
@Injectable()
export class AccessGuard extends AuthGuard('jwt') {
  constructor(private readonly reflector: Reflector) {
    super();
  }

  override async canActivate(context: ExecutionContext): Promise<boolean> {
    if (this.reflector.get(Public, context.getHandler())) return true;
    await super.canActivate(context);
    const role = this.reflector.get(Role, context.getHandler());
    const { user } = context.switchToHttp().getRequest<{ user: Shopper }>();
    if (role && !user.roles.includes(role)) throw new ForbiddenException(`Needs the ${role} role`);
    return true;
  }
}
