// typeorm-transactional keeps one data source of each name for the whole process. Checked against 0.5.
import type { DataSource } from 'typeorm';

const NAME = '@transactional/data-source';

const names = new Set<string>();
const load = (): Promise<any> => import('typeorm-transactional');

/** Takes away what earlier apps have added, so that the next one can add its own. */
export async function forgetTransactional(): Promise<void> {
  for (const name of names) (await load()).deleteDataSourceByName(name);
}

/** Makes `@Transactional()` use these data sources, where the app has added them. */
export async function useForTransactional(dataSources: DataSource[]): Promise<void> {
  for (const dataSource of dataSources) {
    const name: string | undefined = (dataSource as any)[NAME];
    if (name === undefined) continue;
    names.add(name);
    const library = await load();
    if (library.getDataSourceByName(name) === dataSource) continue;
    library.deleteDataSourceByName(name);
    library.addTransactionalDataSource({ name, dataSource, patch: false });
  }
}
