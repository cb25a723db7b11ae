// A process that does one transcoding job for the relay that started it.
import type { Order, Result } from '../messages.ts';
import type { Pipeline } from './pipeline.ts';
import { serve, yieldToRelay } from './serve.ts';

serve<Order, Result>(async () => {
  const [{ AudioPipeline }, { VideoPipeline }] = await Promise.all([
    import('./audio-pipeline.ts'),
    import('./video-pipeline.ts'),
  ]);
  let pipeline: Pipeline | undefined;

  return async (order) => {
    if (order.type === 'job') {
      const { job } = order;
      if (job.kind === 'video') yieldToRelay();
      pipeline =
        job.kind === 'video'
          ? new VideoPipeline(job.input, job.encoding)
          : new AudioPipeline(job.input, job.output, job.encoding);
    } else if (order.type === 'keyframe') pipeline?.requestKeyframe?.();
    else if (pipeline) return { type: 'result', ...(await pipeline.convert(order.input)) };
    return undefined;
  };
});
