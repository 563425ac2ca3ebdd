import {
  Body,
  ConflictException,
  Controller,
  Get,
  NotFoundException,
  Param,
  Post,
  Res,
} from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IsInt, IsNotEmpty, Matches, Min } from 'class-validator';
import type { Response } from 'express';
import { Repository } from 'typeorm';
import { Public, Role } from '../auth/access.js';
import { Product } from './product.entity.js';

const UNIQUE_VIOLATION = '23505';

export class CreateProductDto {
  @Matches(/^[a-z-]+$/)
  sku: string;

  @IsNotEmpty()
  name: string;

  @IsInt()
  @Min(1)
  priceCents: number;

  @IsInt()
  @Min(0)
  stock: number;
}

@Controller('products')
export class ProductsController {
  constructor(@InjectRepository(Product) private readonly products: Repository<Product>) {}

  @Public()
  @Get()
  findAll(): Promise<Product[]> {
    return this.products.find({ order: { sku: 'ASC' } });
  }

  @Public()
  @Get(':sku')
  async findOne(@Param('sku') sku: string): Promise<Product> {
    const product = await this.products.findOneBy({ sku });
    if (!product) throw new NotFoundException(`No product ${sku}`);
    return product;
  }

  @Role('admin')
  @Post()
  async create(
    @Body() dto: CreateProductDto,
    @Res({ passthrough: true }) response: Response,
  ): Promise<Product> {
    const product = await this.products.save({ ...dto }).catch((error: { code?: string }) => {
      throw error.code === UNIQUE_VIOLATION ? new ConflictException(`${dto.sku} exists already`) : error;
    });
    response.location(`/api/products/${product.sku}`);
    return product;
  }
}
