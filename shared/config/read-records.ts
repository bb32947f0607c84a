import type { ActorRef, RecordSettings } from './config';
import type { KeyNode } from './key-node';
import type { Location } from './location';
import type { Reader } from './reader';

export function readRecordSettings(
  reader: Reader,
  settings: KeyNode,
  { name }: ActorRef,
  values: { 'state-name'?: string; 'require-state': boolean },
  state: Location | undefined,
): RecordSettings {
  if (values['require-state'] && !settings.at('state').isSet)
    reader.refuse(settings.at('require-state'), 'needs state: the URL of the folder that it requires');
  return { state, stateName: values['state-name'] ?? name, requireState: values['require-state'] };
}
