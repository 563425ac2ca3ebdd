import type { MigrationInterface, QueryRunner } from 'typeorm';

export class CreateShop1764547200000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE users (
        id serial PRIMARY KEY,
        email text NOT NULL UNIQUE,
        password_hash text NOT NULL,
        roles text[] NOT NULL DEFAULT '{customer}'
      );
      CREATE TABLE products (
        id serial PRIMARY KEY,
        sku text NOT NULL UNIQUE,
        name text NOT NULL,
        price_cents int NOT NULL,
        stock int NOT NULL CHECK (stock >= 0)
      );
      CREATE TABLE orders (
        id serial PRIMARY KEY,
        user_id int NOT NULL REFERENCES users,
        sku text NOT NULL REFERENCES products (sku),
        quantity int NOT NULL,
        total_cents int NOT NULL,
        payment_id text,
        placed_at timestamptz NOT NULL DEFAULT now()
      )`);
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('DROP TABLE orders, products, users');
  }
}
