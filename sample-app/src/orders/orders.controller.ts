import { Body, Controller, Delete, Get, HttpCode, Param, ParseIntPipe, Post } from '@nestjs/common';
import { IsInt, IsOptional, IsString, Min } from 'class-validator';
import { CurrentShopper, type Shopper } from '../auth/access.js';
import type { Order } from './order.entity.js';
import { OrdersService } from './orders.service.js';

export class PlaceOrderDto {
  @IsString()
  sku: string;

  @IsOptional()
  @IsInt()
  @Min(1)
  quantity?: number;
}

@Controller('orders')
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Post()
  place(@CurrentShopper() shopper: Shopper, @Body() { sku, quantity = 1 }: PlaceOrderDto): Promise<Order> {
    return this.orders.place(shopper, sku, quantity);
  }

  @Get(':id')
  findOne(@CurrentShopper() shopper: Shopper, @Param('id', ParseIntPipe) id: number): Promise<Order> {
    return this.orders.find(shopper, id);
  }

  @Delete(':id')
  @HttpCode(204)
  cancel(@CurrentShopper() shopper: Shopper, @Param('id', ParseIntPipe) id: number): Promise<void> {
    return this.orders.cancel(shopper, id);
  }
}
