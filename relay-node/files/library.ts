import type { EdgeAccess } from '../net/edge-access.ts';
import { FileFault } from './file-fault.ts';
import { openInside, openRegular } from './media-file.ts';
import type { Library } from './projector.ts';
import { RecordingFile } from './recording-file.ts';

/** For a command, whose user may play whatever they can read. */
export const ANY_FILE: Library = {
  openFile: (path) => openRegular(path),
  openRecording: () => Promise.reject(new FileFault('can be played only by a relay.')),
};

/** What a relay may play: the files of its media directory, and the recordings that its edge gives it. */
export function libraryOf(directory: string | undefined, edge: EdgeAccess): Library {
  return {
    async openFile(name) {
      if (directory === undefined) throw new FileFault('cannot be played by a relay that has no media directory.');
      return openInside(directory, name);
    },
    openRecording: (id) => RecordingFile.open(edge, id),
  };
}
