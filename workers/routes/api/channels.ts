import type { channelOperations } from '../../../shared/api/channels.ts';
import type { ChannelDocument } from '../../../shared/config/channels.ts';
import { entryOf } from '../../../shared/config/tables.ts';
import { takePage } from '../../../shared/paging.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { type AppAddress, appPathOf, matchesPattern, splitPath } from '../../../shared/stream-path.ts';
import { channelsOf } from '../../config/channels.ts';
import { vhostIn } from '../../config/live-config.ts';
import { statusesOf } from '../../control/channels.ts';
import type { Handlers } from './call.ts';
import { collectionHandlers } from './collection.ts';

const channels = collectionHandlers<'channels', AppAddress, ChannelDocument, ChannelDocument>({
  noun: 'channel',
  key: 'channels',
  holderIn(document, address) {
    const app = entryOf(vhostIn(document, address.vhost)?.apps, address.app);
    if (!app) throw new Refusal('not-found', `There is no app "${appPathOf(address)}". Add it first.`, 'no-such-app');
    return app;
  },
  settingsOf: (entry) => entry,
  withSettings: (settings) => settings,
});

export const channelHandlers: Handlers<typeof channelOperations> = {
  async listChannels(call) {
    const { env, config, params } = call;
    const matching = [...channelsOf(config).keys()].filter((path) => matchesPattern(params.path ?? '*', path));
    const { items: paths, next } = takePage(matching, (path) => path, params);
    const items = (await statusesOf(env, config, paths)).map(async (status) => {
      const { stream: name, ...address } = splitPath(status.path);
      const { value: settings, etag } = await channels.get({ ...call, params: { ...address, name } });
      return { ...status, etag, settings };
    });
    return { items: await Promise.all(items), next };
  },
  getChannel: channels.get,
  putChannel: channels.put,
  deleteChannel: channels.remove,
};
