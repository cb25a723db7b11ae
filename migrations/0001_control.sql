CREATE TABLE `api_keys` (
	`id` text PRIMARY KEY NOT NULL,
	`hash` text NOT NULL,
	`name` text NOT NULL,
	`role` text NOT NULL,
	`created_at` integer NOT NULL,
	`expires_at` integer
);
--> statement-breakpoint
CREATE TABLE `audit_entries` (
	`id` integer PRIMARY KEY NOT NULL,
	`at` integer NOT NULL,
	`actor` text NOT NULL,
	`key_id` text NOT NULL,
	`address` text NOT NULL,
	`action` text NOT NULL,
	`detail` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `config_versions` (
	`version` integer PRIMARY KEY NOT NULL,
	`stamp` text NOT NULL,
	`at` integer NOT NULL,
	`actor` text NOT NULL,
	`summary` text NOT NULL,
	`document` text NOT NULL
);
--> statement-breakpoint
ALTER TABLE `tokens` ADD `revoked_at` integer;--> statement-breakpoint
ALTER TABLE `tokens` ADD `max_uses` integer;--> statement-breakpoint
ALTER TABLE `tokens` ADD `name` text;--> statement-breakpoint
CREATE INDEX `tokens_by_revocation` ON `tokens` (`revoked_at`);--> statement-breakpoint
CREATE INDEX `tokens_by_age` ON `tokens` (`created_at`,`id`);--> statement-breakpoint
INSERT INTO `config_versions` VALUES (1, 'first', CAST(strftime('%s') AS INTEGER) * 1000, 'Millrace', 'added apps.live', '{"apps":{"live":{}}}');
