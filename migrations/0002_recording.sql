CREATE TABLE `recording_orders` (
	`path` text PRIMARY KEY NOT NULL,
	`mode` text NOT NULL,
	`changed_at` integer NOT NULL,
	`settings` text
);
--> statement-breakpoint
CREATE INDEX `recording_orders_by_change` ON `recording_orders` (`changed_at`);--> statement-breakpoint
CREATE TABLE `recordings` (
	`id` text PRIMARY KEY NOT NULL,
	`path` text NOT NULL,
	`vhost` text NOT NULL,
	`app` text NOT NULL,
	`stream` text NOT NULL,
	`relay` text NOT NULL,
	`format` text NOT NULL,
	`state` text NOT NULL,
	`keep_local` integer NOT NULL,
	`origin_at` integer NOT NULL,
	`started_at` integer NOT NULL,
	`ended_at` integer NOT NULL,
	`start_ms` integer DEFAULT 0 NOT NULL,
	`end_ms` integer DEFAULT 0 NOT NULL,
	`bytes` integer DEFAULT 0 NOT NULL,
	`segments` integer DEFAULT 0 NOT NULL,
	`pending` integer DEFAULT 0 NOT NULL,
	`deleted_at` integer,
	`labels` text NOT NULL,
	`tracks` text NOT NULL
);
--> statement-breakpoint
CREATE INDEX `recordings_by_age` ON `recordings` (`started_at`,`id`);--> statement-breakpoint
CREATE INDEX `recordings_by_deletion` ON `recordings` (`deleted_at`);--> statement-breakpoint
CREATE INDEX `recordings_by_stream` ON `recordings` (`vhost`,`app`,`stream`,`started_at`,`id`);--> statement-breakpoint
CREATE TABLE `segments` (
	`recording` text NOT NULL,
	`number` integer NOT NULL,
	`state` text NOT NULL,
	`app_path` text NOT NULL,
	`name` text NOT NULL,
	`started_at` integer NOT NULL,
	`ended_at` integer NOT NULL,
	`start_ms` integer NOT NULL,
	`end_ms` integer NOT NULL,
	`bytes` integer NOT NULL,
	`upload` text,
	`report` text NOT NULL,
	PRIMARY KEY(`recording`, `number`)
);
--> statement-breakpoint
CREATE INDEX `segments_by_state` ON `segments` (`state`,`app_path`,`ended_at`);