import { Body, Controller, HttpCode, Post, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { InjectRepository } from '@nestjs/typeorm';
import { IsEmail, IsString } from 'class-validator';
import { Repository } from 'typeorm';
import { Public } from './access.js';
import { checkPassword } from './passwords.js';
import { User } from './user.entity.js';

export class LoginDto {
  @IsEmail()
  email: string;

  @IsString()
  password: string;
}

@Controller('auth')
export class AuthController {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    private readonly jwt: JwtService,
  ) {}

  @Public()
  @Post('login')
  @HttpCode(200)
  async login(@Body() { email, password }: LoginDto): Promise<{ token: string }> {
    const user = await this.users.findOneBy({ email });
    if (!user || !(await checkPassword(password, user.passwordHash))) {
      throw new UnauthorizedException('Wrong email or password');
    }
    return { token: await this.jwt.signAsync({ sub: String(user.id), roles: user.roles }) };
  }
}
