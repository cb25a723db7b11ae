// A process that makes JPEGs for the relay that started it, one at a time. It keeps nothing between them.
import { serve, yieldToRelay } from '../../transcode/child/serve.ts';
import type { Order, Result } from '../messages.ts';

serve<Order, Result>(async () => {
  yieldToRelay();
  const { obey } = await import('./stills.ts');
  return obey;
});
