import { answerWith } from '../../common/worker';
import { loadPrivateKey } from './private-key';
import { convertPuttyKey } from './putty-key';

void answerWith(async ({ setting, key, passphrase }: Record<'setting' | 'key' | 'passphrase', string>) => {
  const usable = await convertPuttyKey(setting, { 'private-key': key, passphrase });
  return loadPrivateKey(setting, usable['private-key'], usable.passphrase).getPrivatePEM();
});
