/** An object has one alarm, so it is set for the earliest need, and each need sets it again when it rings. */
export async function wakeBy(storage: DurableObjectStorage, atMs: number): Promise<void> {
  const setForMs = await storage.getAlarm();
  if (setForMs === null || atMs < setForMs) await storage.setAlarm(atMs);
}
