import { Migration } from '@mikro-orm/migrations';

export class Migration20260101000000 extends Migration {
  override up(): void {
    this.addSql('create table note (id serial primary key, text varchar(255) not null unique)');
  }
}
