/** With sound if the browser allows that before a click, and otherwise without. */
export async function play(video: HTMLVideoElement): Promise<void> {
  try {
    await video.play();
  } catch (error) {
    if ((error as Error).name !== 'NotAllowedError') return;
    video.muted = true;
    // If even this is refused, the player's own button remains.
    await video.play().catch(() => {});
  }
}
