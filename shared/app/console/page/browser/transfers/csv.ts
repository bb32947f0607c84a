import { currentAddress } from '../address';
import { request } from '../api';
import { confirm } from '../dialog';
import { byId, element, fill } from '../dom';
import { saveBlob } from '../download';
import { noteOf, setBusy, showError } from '../parts';

export async function saveCsv(): Promise<void> {
  if (byId('csv').ariaDisabled === 'true') return;
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const all = element('input', { type: 'radio', name: 'rows', checked: true });
  const matching = element('input', { type: 'radio', name: 'rows' });
  const body = [
    element(
      'fieldset',
      {},
      element('legend', {}, 'Rows'),
      element('label', {}, all, 'Every step of the matching files'),
      element('label', {}, matching, 'Only the steps that match'),
    ),
    noteOf(`Local times are in ${timeZone}.`),
  ];
  if (!(await confirm({ title: 'Save as CSV', body, action: 'Save' }))) return;

  const { query } = currentAddress();
  query.set('only-matching', String(matching.checked));
  query.set('time-zone', timeZone);
  setBusy('csv', true);
  fill('search-error');
  try {
    const response = await request(`transfers.csv?${query.toString()}`);
    saveBlob(await response.blob(), 'transfers.csv');
  } catch (error) {
    showError('search-error', 'No CSV was saved', error);
  }
  setBusy('csv', false);
}
