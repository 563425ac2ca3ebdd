import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('orders')
export class Order {
  @PrimaryGeneratedColumn()
  id: number;

  @Column('int', { name: 'user_id' })
  userId: number;

  @Column('text')
  sku: string;

  @Column('int')
  quantity: number;

  @Column('int', { name: 'total_cents' })
  totalCents: number;

  @Column('text', { name: 'payment_id', nullable: true })
  paymentId: string | null;

  @CreateDateColumn({ name: 'placed_at', type: 'timestamptz' })
  placedAt: Date;
}
