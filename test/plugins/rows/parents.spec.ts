import { describe, expect, it } from 'vitest';
import { ENGINES, type EngineName } from '../../support/engines.js';
import { appWith, distinct, useRows } from './arranged.js';

const to = (column: string, table: string, theirs = 'id') =>
  `FOREIGN KEY (${column}) REFERENCES ${table} (${theirs})`;

const schemaOf = (engine: EngineName) => `
CREATE TABLE tenants (id SERIAL, name varchar(40) NOT NULL);
CREATE TABLE users (id SERIAL, tenant_id int NOT NULL, email varchar(80) NOT NULL UNIQUE, boss_id int,
  UNIQUE (tenant_id, id), ${to('tenant_id', 'tenants')}, ${to('boss_id', 'users')});
CREATE TABLE projects (id SERIAL, tenant_id int NOT NULL, ${to('tenant_id', 'tenants')});
CREATE TABLE tasks (id SERIAL, user_id int NOT NULL, project_id int NOT NULL, ${to('user_id', 'users')}, ${to('project_id', 'projects')});
CREATE TABLE labels (id SERIAL, tenant_id int, ${to('tenant_id', 'tenants')});
CREATE TABLE notes (id SERIAL, label_id int NOT NULL, user_id int NOT NULL, tenant_id int NOT NULL,
  ${to('label_id', 'labels')}, ${to('user_id', 'users')}, ${to('tenant_id', 'tenants')});
CREATE TABLE seats (tenant_id int NOT NULL, user_id int NOT NULL, ${to('tenant_id', 'tenants')}, ${to('tenant_id, user_id', 'users', 'tenant_id, id')});
CREATE TABLE profiles (user_id int PRIMARY KEY, ${to('user_id', 'users')});
CREATE TABLE chats (id SERIAL, one_id int NOT NULL, other_id int NOT NULL, CHECK (one_id <> other_id),
  ${to('one_id', 'profiles', 'user_id')}, ${to('other_id', 'profiles', 'user_id')});
CREATE TABLE members (user_id int NOT NULL, project_id int NOT NULL, PRIMARY KEY (user_id, project_id),
  ${to('user_id', 'users')}, ${to('project_id', 'projects')});
CREATE TABLE shifts (user_id int NOT NULL, project_id int NOT NULL, ${to('user_id, project_id', 'members', 'user_id, project_id')});
CREATE TABLE likes (id SERIAL, task_id int, note_id int, CHECK ((task_id IS NULL) <> (note_id IS NULL)),
  ${to('task_id', 'tasks')}, ${to('note_id', 'notes')});
CREATE TABLE folders (id SERIAL, parent_id int NOT NULL, ${to('parent_id', 'folders')});
CREATE TABLE roles (id SERIAL, name varchar(9) NOT NULL UNIQUE CHECK (name IN ('admin', 'guest')));
INSERT INTO roles (name) VALUES ('admin'), ('guest');
CREATE TABLE grants (id SERIAL, role_id int NOT NULL, tenant_id int NOT NULL DEFAULT 77, ${to('role_id', 'roles')}, ${to('tenant_id', 'tenants')});
CREATE TABLE stores (id SERIAL, manager_id int NOT NULL UNIQUE${/sql/.test(engine) ? ' REFERENCES STAFF' : ''});
CREATE TABLE staff (id SERIAL, store_id int NOT NULL, tenant_id int NOT NULL, ${to('store_id', 'stores')}, ${to('tenant_id', 'tenants')})${
  /sql/.test(engine) ? '' : `;\nALTER TABLE stores ADD ${to('manager_id', 'staff')}`
}`;

describe.each(ENGINES)('%s', (engine) => {
  const t = useRows(appWith(engine, 'transaction', schemaOf(engine)));
  const one = async (table: string, id: unknown) => (await t.rows.find(table, { id }))[0];

  it('makes the required parents under one tenant, and no optional one', async () => {
    const task = await t.rows.create('tasks');

    const [tenant, ...others] = await t.rows.find('tenants');
    expect(others).toEqual([]);
    expect(await t.rows.find('users')).toEqual([
      { id: task.user_id, tenant_id: tenant.id, email: 'users1@example.com', boss_id: null },
    ]);
    expect(await t.rows.find('projects')).toEqual([{ id: task.project_id, tenant_id: tenant.id }]);
  });

  it('puts new parents under the ancestor whose key is given', async () => {
    const [, tenant] = await t.rows.createMany('tenants', 3);
    const note = await t.rows.create('notes', { tenant_id: tenant.id });

    expect(await one('users', note.user_id)).toMatchObject({ tenant_id: tenant.id });
    expect(await one('labels', note.label_id)).toMatchObject({ tenant_id: tenant.id });
  });

  it("puts new parents under the ancestor of each row's given parent", async () => {
    const users = [await t.rows.create('users'), await t.rows.create('users')];
    const tasks = await t.rows.createMany('tasks', 4, (index) => ({ user_id: users[index % 2].id }));

    for (const [index, { project_id }] of tasks.entries())
      expect(await one('projects', project_id)).toMatchObject({ tenant_id: users[index % 2].tenant_id });
    expect(await t.rows.find('tenants')).toHaveLength(2);
  });

  it('completes a composite key from either of its halves', async () => {
    await t.rows.create('seats');
    const { id: user_id, tenant_id } = await t.rows.create('users');

    expect(await t.rows.create('seats', { user_id })).toEqual({ user_id, tenant_id });
    const seat = await t.rows.create('seats', { tenant_id });
    expect(seat.user_id).not.toBe(user_id);
    expect(await one('users', seat.user_id)).toMatchObject({ tenant_id });
    expect(await t.rows.create('shifts', { user_id })).toMatchObject({ user_id });
    expect(await t.rows.find('tenants')).toHaveLength(2);
  });

  it('shares parents among many rows, unless a unique key forbids it', async () => {
    expect(distinct(await t.rows.createMany('tasks', 3), 'user_id')).toBe(1);
    expect(distinct(await t.rows.createMany('profiles', 3), 'user_id')).toBe(3);

    const { id: user_id } = await t.rows.create('users');
    expect(distinct(await t.rows.createMany('members', 3, { user_id }), 'project_id')).toBe(3);
    expect(await t.rows.createMany('members', 3)).toHaveLength(3);
    expect(await t.rows.find('tenants')).toHaveLength(4);
  });

  it('makes two parents for two keys to one table', async () => {
    await t.rows.create('chats');

    expect(await t.rows.find('profiles')).toHaveLength(2);
    expect(await t.rows.find('tenants')).toHaveLength(1);
  });

  it('makes an optional parent that a check asks for, unless another is given', async () => {
    const like = await t.rows.create('likes');
    expect([like.task_id, like.note_id].filter(Boolean)).toHaveLength(1);

    const { id } = await t.rows.create('tasks');
    expect(await t.rows.create('likes', { task_id: id })).toMatchObject({ note_id: null });
  });

  it('points a required self-reference at the row itself', async () => {
    const folders = [await t.rows.create('folders'), ...(await t.rows.createMany('folders', 2))];

    expect(folders).toEqual([1, 2, 3].map((id) => ({ id, parent_id: id })));
    expect(await t.rows.create('folders', { parent_id: 1 })).toEqual({ id: 4, parent_id: 1 });
  });

  it('closes a cycle of required keys from either side, and leaves the keys enforced', async () => {
    for (const store of await t.rows.createMany('stores', 2))
      expect(await one('staff', store.manager_id)).toMatchObject({ store_id: store.id });
    const clerk = await t.rows.create('staff');
    expect(await one('stores', clerk.store_id)).toMatchObject({ manager_id: clerk.id });

    const colleague = await t.rows.create('staff', { store_id: clerk.store_id });
    expect(colleague.tenant_id).toBe(clerk.tenant_id);
    await expect(t.database.query('INSERT INTO stores (manager_id) VALUES (99)')).rejects.toThrow(
      /foreign key/i,
    );
  });

  it('borrows a parent from a full table, and replaces a default that refers to nothing', async () => {
    const grant = await t.rows.create('grants');

    expect(await one('roles', grant.role_id)).toMatchObject({ name: 'admin' });
    expect(await one('tenants', grant.tenant_id)).toBeDefined();
  });

  it('refuses a given key that no parent has', () =>
    expect(t.rows.create('projects', { tenant_id: 404 })).rejects.toThrow(
      /the foreign key constraint ".+" refuses { tenant_id: 404 }.\nMake that parent first, or leave "tenant_id" out/,
    ));
});
