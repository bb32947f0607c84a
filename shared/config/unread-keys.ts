import { redact } from '../common/secrets';
import type { UnreadKeys } from './config';
import type { KeyNode } from './key-node';

const PLAIN_KEY = /^[\p{L}\d_. -]{1,200}$/u;

/** Once the config has been read. `ours` are the gateway's actors. */
export function unreadKeys(root: KeyNode, ours: KeyNode[]): UnreadKeys {
  const inActors = ours.flatMap((actor) => actor.unread());
  // Xbus's own client registers an actor with its roles.
  const doubtful = new Set(inActors.filter(({ name }) => !/^roles(\.|$)/.test(name)).map(({ node }) => node));
  const others = root
    .unread()
    .map(({ node }) => node)
    .filter((node) => !doubtful.has(node));
  return {
    inActors: namesOf([...doubtful]),
    others: namesOf([...others, ...otherActors(root.at('actors'), new Set(ours))]),
  };
}

function otherActors(parent: KeyNode, ours: Set<KeyNode>): KeyNode[] {
  return [...parent.children.values()].flatMap((node) => {
    if (ours.has(node)) return [];
    return node.walk().some((below) => ours.has(below)) ? otherActors(node, ours) : node;
  });
}

/** A list is named once. Text that is no key may be part of a secret, so only its line is given. */
function namesOf(nodes: KeyNode[]): string[] {
  const names = nodes.map(({ key, isStray, line = 1, values }) => {
    if (isStray || !PLAIN_KEY.test(key)) return `the text on line ${line}`;
    return redact(values.length > 0 ? key.replace(/\.\d+$/, '') : key);
  });
  return [...new Set(names)];
}
