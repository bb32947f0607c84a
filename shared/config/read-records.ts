import type { ActorRef, ConsumerConfig, EmitterConfig, RecordSettings } from './config';
import type { KeyNode } from './key-node';
import type { Location } from './location';
import { placeOf, serverOf } from './overlap';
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

/** Two actors under one name would take each other's records for their own, and drop files as done. */
export function checkStateNames(
  reader: Reader,
  root: KeyNode,
  emitters: EmitterConfig[],
  consumers: ConsumerConfig[],
): void {
  for (const actors of [emitters, consumers]) {
    const owners = new Map<string, EmitterConfig | ConsumerConfig>();
    for (const actor of actors) {
      for (const [place, words] of recordPlaces(actor)) {
        const key = JSON.stringify([place, actor.stateName]);
        const first = owners.get(key) ?? actor;
        owners.set(key, first);
        if (first === actor) continue;
        const [blamed, other] = actor.stateName === actor.name ? [first, actor] : [actor, first];
        const { setting } = ('source' in blamed ? blamed.source : blamed.target).address;
        const reason = `is also the name of the records of ${other.name}, in the same ${words}. Give each its own`;
        reader.refuse(root.at(setting.replace(/\w+$/, 'state-name')), reason);
        break;
      }
    }
  }
}

function* recordPlaces(actor: EmitterConfig | ConsumerConfig): Iterable<[place: unknown, words: string]> {
  if (actor.state) yield [placeOf(actor.state), 'state folder'];
  if ('source' in actor && actor.source.features.metadata) yield [serverOf(actor.source), 'source bucket'];
}
