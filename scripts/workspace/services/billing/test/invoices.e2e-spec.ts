import { useTestbed } from 'nest-testbed/jest';
import { AppTest } from './app-test';

const t = useTestbed(AppTest);

it.each(['real', 'real again', 'fake'])('starts from the baseline, with %s timers', async (timers) => {
  if (timers === 'fake') jest.useFakeTimers();
  await t.client.post('/invoices').expect({ id: 1, count: 1 });
  await expect(t.database).toHaveRow('Invoice', { id: 1 });
});
