import { TestbedError } from '../../../core/errors.js';
import type { Row } from '../../../tables/sql-database.js';
import { isForeign, isRequired, type Column, type Table } from '../catalog/table.js';
import { passingChecks, type Recipes } from './pass-checks.js';
import { changingValue, usualValue, type Recipe } from './usual-value.js';

function needsValue(table: Table, column: Column): boolean {
  if (column.isSerial) return isForeign(table, column.name);
  // Without RETURNING, a row is found again by its key.
  const findsRow =
    table.database.engine === 'mysql' &&
    table.primaryKey.includes(column.name) &&
    !isForeign(table, column.name) &&
    !table.columns.some(({ isSerial }) => isSerial) &&
    /\(/.test(column.defaultSql ?? '');
  return isRequired(column) || findsRow;
}

export function recipeFor(table: Table, column: Column): Recipe {
  const recipe = usualValue(table, column);
  if (recipe) return recipe;
  throw new TestbedError(
    `cannot make a row of "${table.name}": its column "${column.name}" is NOT NULL, and no value of the type ${column.type.name} is known.\n` +
      `Give "${column.name}" in the call, or in rows({ defaults }).`,
  );
}

/**
 * How to fill a row that has the values `fixed`. The columns in `also` are filled although they need not be.
 * The recipe of a foreign key's column only says that a parent is needed.
 */
export function recipesFor(table: Table, n: number, fixed: Row, also: ReadonlySet<string>): Promise<Recipes> {
  const open = table.columns.filter(({ name, isComputed }) => !Object.hasOwn(fixed, name) && !isComputed);
  const standIns = Object.fromEntries(
    open
      .filter(({ name }) => isForeign(table, name))
      .map((column, place) => [column.name, changingValue(table, column)?.(place + 1)]),
  );
  const recipes: Recipes = new Map(
    open
      .filter((column) => needsValue(table, column) || also.has(column.name))
      .map((column) => [
        column.name,
        column.name in standIns ? () => standIns[column.name] : recipeFor(table, column),
      ]),
  );
  return passingChecks({ table, n, fixed, standIns }, recipes);
}
